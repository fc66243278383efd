from restwave_cloud.context import Context
from restwave_cloud.recordings.schemas import RecordingFacts, RecordingPublic
from restwave_cloud.recordings.tables import RawRecording
from restwave_cloud.registry.choosing import names_for


def present_recording(ctx: Context, row: RawRecording) -> RecordingPublic:
    labelling = ("label", "condition", "labelled_at") if ctx.actor.role == "clinician" else ()
    return RecordingPublic(
        **dict(RecordingFacts.model_validate(row)),
        **{name: getattr(row, name) for name in labelling},
        file_url=f"/api/v1/sessions/{row.session_id}/recording/file",
        bundles=names_for(ctx, row.sites),
    )
