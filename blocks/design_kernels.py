"""Loading the kernels of draws and designs, which are otherwise imported only when first used."""


def load_design_kernels() -> None:
    """Call this in ``start``, so that a run's clock does not count their compiling."""
    from ..kernels.compiler import load_all
    from ..mimo.channels import superposition as superposition
    from ..mimo.kernels import beam_ranking as beam_ranking
    from ..mimo.kernels import diagonalization as diagonalization
    from ..mimo.kernels import linear as linear
    from ..mimo.kernels import mmse as mmse
    from ..mimo.kernels import phase_codes as phase_codes
    from ..mimo.kernels import water_filling as water_filling
    from ..mimo.kernels import whitening as whitening
    from ..mimo.schemes.band import compiled as _  # noqa: F401

    load_all()
