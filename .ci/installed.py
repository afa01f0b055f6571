"""Check an installed jaxbeam, from outside the checkout."""

import sys
from pathlib import Path

import jaxbeam as jb
from jaxbeam.io.arrays.presets import PRESETS

package = Path(jb.__file__).parent
assert package.is_relative_to(sys.prefix), f"{package} is not the installed copy"
assert (package / "py.typed").is_file()
for name in PRESETS:
    print(f"{name}: {len(jb.load_array(name))} microphones")
