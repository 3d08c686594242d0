"""The bundled model files. The first line of each describes it."""

from importlib import resources

from pdecell.errors import InputError


def example_names() -> list[str]:
    files = resources.files(__name__).iterdir()
    return sorted(file.name.removesuffix(".toml") for file in files if file.name.endswith(".toml"))


def example_text(name: str) -> str:
    if name.lower() not in example_names():
        raise InputError(
            f"There is no example {name!r}. Choose from: {', '.join(example_names())}."
        )
    return resources.files(__name__).joinpath(f"{name.lower()}.toml").read_text(encoding="utf-8")
