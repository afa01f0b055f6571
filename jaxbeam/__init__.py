"""Record with any microphone array; listen with any microphone, anywhere in it."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxbeam.public import *  # noqa: F403
else:
    # The names come with the first use of one, so that a command imports only its own modules.

    def __getattr__(name: str) -> Any:
        if name == "__all__" or not name.startswith("_"):
            public = vars(importlib.import_module("jaxbeam.public"))
            if names := public.get("__all__"):  # not yet there while it imports `plot`
                globals().update({each: public[each] for each in names}, __all__=names)
        if name not in globals():
            raise AttributeError(f"module 'jaxbeam' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})
