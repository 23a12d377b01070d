"""Loading the kernels of draws and designs, which are otherwise imported only when first used."""


def load_design_kernels() -> None:
    """Call this in ``start``, so that a run's clock does not count their compiling."""
    from ..kernels.compiler import load_all
    from ..mimo import compiled as compiled
    from ..mimo.channels import superposition as superposition
    from ..mimo.kernels import linear as linear
    from ..mimo.schemes.band import compiled as _  # noqa: F401

    load_all()
