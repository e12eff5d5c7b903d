"""The random nets notice faults in the compiled engine itself."""

from studies.planted import FAULTS, NO_FAULT, UNSEEN, sightings


def test_every_fault_planted_in_the_engine_is_seen():
    found = sightings([NO_FAULT, *FAULTS])
    assert len(found) == 1 + len(FAULTS)
    assert [name for name, sighting in found.items() if sighting == UNSEEN] == [NO_FAULT]
