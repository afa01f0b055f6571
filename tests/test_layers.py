import ast
from pathlib import Path

import jaxbeam

ENGINE = ["core", "special", "field", "solve", "audio", "model", "learn"]
FEATURES = "beams rendering diagnosis localisation imaging calibration separation".split()  # noqa: SIM905
LAYERS = [*ENGINE, *FEATURES, "streaming", "io", "plot", "cli"]
PACKAGE = Path(jaxbeam.__file__).parent


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_each_layer_imports_only_from_itself_and_those_before_it():
    layers = {path: path.relative_to(PACKAGE).parts[0] for path in PACKAGE.glob("*/**/*.py")}
    assert set(layers.values()) == set(LAYERS)
    for path, layer in layers.items():
        allowed = LAYERS[: LAYERS.index(layer) + 1]
        for name in imported_names(path):
            top, _, rest = name.partition(".")
            assert top not in ("experiments", "tests"), f"{path} imports {name}"
            assert top != "jaxbeam" or rest.split(".")[0] in allowed, f"{path} imports {name}"
            assert top != "jaxbeam" or "._" not in name, f"{path} imports the private {name}"


def test_no_folder_hides_a_public_function():
    assert set(LAYERS) & set(jaxbeam.__all__) == {"plot"}
