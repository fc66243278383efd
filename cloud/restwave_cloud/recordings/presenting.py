from restwave_cloud.context import Context
from restwave_cloud.recordings.schemas import RecordingFacts, RecordingPublic
from restwave_cloud.recordings.tables import RawRecording


def present_recording(ctx: Context, row: RawRecording) -> RecordingPublic:
    labelling = ("label", "condition", "labelled_at") if ctx.actor.role == "clinician" else ()
    return RecordingPublic(
        **dict(RecordingFacts.model_validate(row)),
        **{name: getattr(row, name) for name in labelling},
        file_url=f"/api/v1/sessions/{row.session_id}/recording/file",
        bundles=[
            bundle.name
            for bundle in ctx.cloud.library.bundles
            if bundle.model and set(bundle.manifest.sites) <= set(row.sites)
        ],
    )
