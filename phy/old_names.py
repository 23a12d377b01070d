"""Where the modules of earlier releases are now. `hybd.system.moved` keeps them importable."""

MOVED = {
    "phy.coding.code": "phy.coding.code_blocks",
    "phy.coding.demapper": "phy.coding.soft_bits",
    "phy.coding.matching": "phy.coding.rate_matching",
    "phy.delay_line": "phy.filters.delay_line",
    "phy.grid": "phy.ofdm.grid",
    "phy.grid_product": "phy.ofdm.product",
    "phy.grid_tally": "phy.ofdm.tally",
    "phy.late": "phy.scipy_parts",
    "phy.ofdm": "phy.ofdm.waveform",
    "phy.pilots": "phy.ofdm.pilots",
    "phy.spectrum": "phy.ofdm.spectrum",
    "phy.sync.detection": "phy.sync.peaks",
    "phy.sync.slots": "phy.sync.ofdm_bursts",
    "phy.sync.tracking": "phy.sync.ofdm_bursts",
}
