"""Rows as FHIR resources. Callers have checked access."""

from restwave_cloud.devices.tables import Device
from restwave_cloud.fhir import terms
from restwave_cloud.fhir.terms import Json, coding, concept, pruned, quantity
from restwave_cloud.patients.tables import Patient
from restwave_cloud.phq9 import instrument
from restwave_cloud.phq9.tables import Phq9
from restwave_cloud.sessions.schemas import EXPERIMENTAL
from restwave_cloud.sessions.tables import Session
from restwave_shared.results import Markers

QUESTIONNAIRE_ID = "phq9"
_MARKERS_NOTE = "These markers are experimental. None of them is a diagnosis."
_SIMULATED_NOTE = "Simulated data, not from a person."
_UNCERTAIN_NOTE = "The time is a guess: the device recorded without a clock that could be checked."


def patient_resource(patient: Patient) -> Json:
    return _resource(
        "Patient",
        str(patient.id),
        patient.simulated,
        identifier=[patient.reference and {"type": concept(terms.RECORD_NUMBER), "value": patient.reference}],
        active=patient.account.active,
        name=[{"text": patient.name}],
        telecom=[patient.email and {"system": "email", "value": patient.email}],
        birthDate=patient.birth_date and patient.birth_date.isoformat(),
    )


def device_resource(device: Device, patient: Patient) -> Json:
    """A device that has gone to someone else says nothing of them, or of what it has done since."""
    theirs = device.patient_id == patient.id
    return _resource(
        "Device",
        str(device.id),
        patient.simulated,
        identifier=[{"system": "urn:ietf:rfc:3986", "value": device.id.urn}],
        status="active" if theirs and not device.revoked_at else "inactive",
        type=concept(coding(terms.RESTWAVE, "edge-device", "Restwave edge device")),
        version=[{"value": device.software if theirs else None}],
        patient=_subject(patient) if theirs else None,
    )


def questionnaire_resource(base: str) -> Json:
    options = [{"valueCoding": _answer(value)} for value in range(len(instrument.OPTIONS))]
    items = [
        {"linkId": code, "code": [coding(terms.LOINC, code)], "text": text}
        | {"type": "choice", "required": True, "answerOption": options}
        for code, text in zip(terms.PHQ9_ITEM_CODES, instrument.ITEMS, strict=True)
    ]
    return _resource(
        "Questionnaire",
        QUESTIONNAIRE_ID,
        False,
        url=f"{base}/Questionnaire/{QUESTIONNAIRE_ID}",
        title="PHQ-9",
        status="active",
        subjectType=["Patient"],
        copyright=f"{instrument.NOTICE} {terms.LOINC_NOTICE}",
        code=[terms.PHQ9_PANEL],
        item=[{"linkId": "stem", "text": instrument.STEM, "type": "display"}, *items],
    )


def response_resource(response: Phq9, patient: Patient, base: str) -> Json:
    answered = zip(terms.PHQ9_ITEM_CODES, instrument.ITEMS, response.answers, strict=True)
    return _resource(
        "QuestionnaireResponse",
        str(response.id),
        patient.simulated,
        questionnaire=f"{base}/Questionnaire/{QUESTIONNAIRE_ID}",
        status="completed",
        subject=_subject(patient),
        authored=response.answered_at.isoformat(),
        author=_subject(patient),
        item=[
            {"linkId": code, "text": text, "answer": [{"valueCoding": _answer(value)}]}
            for code, text, value in answered
        ],
    )


def total_resource(response: Phq9, patient: Patient) -> Json:
    return _resource(
        "Observation",
        f"phq9-{response.id}",
        patient.simulated,
        status="final",
        category=[concept(terms.SURVEY)],
        code=concept(terms.PHQ9_TOTAL, "PHQ-9 total score"),
        subject=_subject(patient),
        effectiveDateTime=response.answered_at.isoformat(),
        performer=[_subject(patient)],
        valueQuantity=quantity(response.total, "{score}"),
        note=[{"text": _SIMULATED_NOTE if patient.simulated else None}],
        derivedFrom=[{"reference": f"QuestionnaireResponse/{response.id}"}],
    )


def score_resource(session: Session, patient: Patient) -> Json:
    """The indication is a component of our own, as `interpretation` would flag it like a laboratory value."""
    components = [
        _coded("status", "Outcome of scoring", session.status),
        _coded("indication", "Indication (experimental)", session.indication),
        _measured("score-low", "Lower end of the score's 90% interval", session.score_low, "1"),
        _measured("score-high", "Upper end of the score's 90% interval", session.score_high, "1"),
        _measured("windows-total", "Windows recorded", session.windows_total, "{windows}"),
        _measured("windows-usable", "Windows usable", session.windows_usable, "{windows}"),
    ]
    checksum = f" ({session.model_checksum})" if session.model_checksum else ""
    return _eeg_observation(
        "eeg",
        terms.EEG_SCORE,
        session,
        patient,
        [EXPERIMENTAL, session.reason],
        valueQuantity=None if session.score is None else quantity(session.score, "1"),
        dataAbsentReason=concept(terms.NOT_MEASURED, session.reason) if session.score is None else None,
        interpretation=[concept(terms.INDETERMINATE)] if session.status == "inconclusive" else None,
        method={"text": session.model and f"Bundle {session.model}{checksum}"},
        component=components,
    )


def markers_resource(session: Session, patient: Patient) -> Json:
    markers = Markers.model_validate((session.details or {})["markers"])
    pair = " ({1} minus {0})".format(*markers.asymmetry_sites) if markers.asymmetry_sites else ""
    components = [
        _measured("alpha-asymmetry", f"Alpha asymmetry{pair}", markers.alpha_asymmetry, "1"),
        _measured("alpha-peak", "Alpha peak frequency", markers.alpha_peak_hz, "Hz"),
        *(
            _measured(f"power-{'-'.join(band.split())}-{site}", f"Power, {band}, {site}", power, "uV2")
            for band, by_site in markers.band_power_uv2.items()
            for site, power in by_site.items()
        ),
    ]
    method = {"text": f"Over the usable windows, with the {markers.reference} reference"}
    return _eeg_observation(
        "markers", terms.EEG_MARKERS, session, patient, [_MARKERS_NOTE], method=method, component=components
    )


def _eeg_observation(
    prefix: str, code: Json, session: Session, patient: Patient, notes: list[str | None], **fields: object
) -> Json:
    simulated = session.simulated or patient.simulated
    uncertain = session.dating == "uncertain"
    notes = [*notes, _UNCERTAIN_NOTE if uncertain else None, _SIMULATED_NOTE if simulated else None]
    ended_at = session.ended_at and max(session.ended_at, session.started_at)
    return _resource(
        "Observation",
        f"{prefix}-{session.id}",
        simulated,
        tags=[terms.EXPERIMENTAL_TAG, terms.TIME_UNCERTAIN_TAG if uncertain else None],
        status="final",
        category=[concept(terms.PROCEDURE)],
        code=concept(code),
        subject=_subject(patient),
        effectivePeriod={"start": session.started_at.isoformat(), "end": ended_at and ended_at.isoformat()},
        note=[{"text": text} for text in notes],
        device=session.device_id and {"reference": f"Device/{session.device_id}"},
        **fields,
    )


def _resource(
    type_: str, id_: str, simulated: bool, *, tags: list[Json | None] | None = None, **fields: object
) -> Json:
    meta = {"security": [terms.TEST_DATA] if simulated else None, "tag": tags}
    resource: Json = pruned({"resourceType": type_, "id": id_, "meta": meta, **fields})
    return resource


def _subject(patient: Patient) -> Json:
    return {"reference": f"Patient/{patient.id}"}


def _answer(value: int) -> Json:
    return coding(terms.LOINC, terms.PHQ9_ANSWER_CODES[value], instrument.OPTIONS[value])


def _coded(code: str, text: str, value: str | None) -> Json | None:
    if value is None:
        return None
    answer = concept(coding(terms.RESTWAVE, value), value.replace("_", " "))
    return {"code": concept(coding(terms.RESTWAVE, code), text), "valueCodeableConcept": answer}


def _measured(code: str, text: str, value: float | None, unit: str) -> Json | None:
    if value is None:
        return None
    return {"code": concept(coding(terms.RESTWAVE, code), text), "valueQuantity": quantity(value, unit)}
