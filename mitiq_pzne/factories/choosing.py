# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Gets a purity factory from whatever stands for one."""

from collections.abc import Callable

from mitiq.zne.inference import Factory

from ..data.common import Record
from ..from_mitiq import borrow_scales
from .base import BaseFactory
from .purity_factories import AutoPurityFactory


def as_factory(factory: Factory | None, has_data: bool = False) -> BaseFactory:
    """The factory to fit with. One of Mitiq's only lends its scale factors.

    Args:
        factory: What the user passed.
        has_data: Whether the circuits have been run already.
    """
    if factory is None or isinstance(factory, BaseFactory):
        return factory or AutoPurityFactory()
    if not isinstance(factory, Factory):
        raise TypeError(
            "`factory` must be an instance of AutoPurityFactory, PurityFactory"
            f" or PurityExpFactory, or of a Mitiq factory, not {factory!r}."
        )
    return borrow_scales(factory, has_data)


def from_json(record: Record | None) -> BaseFactory:
    """The factory that a journal or a plan remembers, or else the default."""
    if record is None:
        return AutoPurityFactory()
    try:
        options = dict(record)
        make: Callable[..., BaseFactory] = BaseFactory.known[
            options.pop("name")
        ]
        return make(**options)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"The saved factory {record!r} cannot be rebuilt. Pass `factory`"
            " to choose the fit yourself."
        ) from error
