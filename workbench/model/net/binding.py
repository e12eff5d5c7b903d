"""Where a sampler takes in the user's net."""

from workbench.model.net.blueprint import Blueprint
from workbench.model.net.net import Net, definition_of
from workbench.model.net.resolving import blueprint_of


def bind(net: Net, stop: object = None) -> Blueprint:
    """The net as it stands, with its names resolved. `stop` is the user's condition for ending a run."""
    return blueprint_of(definition_of(net), stop)
