"""Where the modules of earlier releases are now. `hybd.system.moved` keeps them importable."""

# The block types in these are all in the package itself, most of them as presets.
_OF_BLOCK_TYPES = """
    channel.emulator channel.source control.scheduling measure.digital_twin receive.analog_combiner
    receive.baseband_combiner receive.combiner sync sync.baseband sync.framer training.controller
    training.encoder training.precoder training.receivers training.source transmit.precoder
    transmit.rf_stage wideband.assessor wideband.channel_source wideband.controller
    wideband.equalizer wideband.medium wideband.precoder wideband.sink wideband.source
    wideband.training wideband.waveform assessor channel_emulator channel_source combiner controller
    everyday precoder rate_sink rf_stage symbol_source training.combiners
"""
_OF_SIGMF = """
    archives collection datatypes frames journal messages metadata reader repair stacks stores
    survey writer
"""

MOVED = {
    **{f"blocks.{name}": "blocks" for name in _OF_BLOCK_TYPES.split()},
    **{f"blocks.sigmf.{name}": f"formats.sigmf.{name}" for name in _OF_SIGMF.split()},
    "blocks.sigmf.sinks": "blocks.io.sigmf_sinks",
    "blocks.sigmf.source": "blocks.io.sigmf_source",
    "blocks.gnuradio.endpoint": "blocks.io.gnuradio_endpoint",
    "blocks.gnuradio.header": "formats.gnuradio.header",
    "blocks.gnuradio.pmt": "formats.gnuradio.pmt",
    "blocks.gnuradio.sink": "blocks.io.gnuradio_sink",
    "blocks.gnuradio.source": "blocks.io.gnuradio_source",
    "blocks.fields": "blocks.parameter_types",
    "blocks.fused": "blocks.fusion.fused_block",
    "blocks.spans": "runtime.authoring.batches",
    "blocks.steering": "blocks.control.steering",
    "blocks.coded_slots": "blocks.bits.coded_slots",
    "blocks.extent": "blocks.lengths",
    "blocks.front_end": "blocks.station.front_end",
    "blocks.linear.block": "blocks",
    "blocks.linear.fused_block": "blocks.fusion.fused_block",
    "blocks.linear.fusing": "blocks.fusion.fusing",
    "blocks.receive.soft_demapper": "blocks.bits.soft_demapper",
    "blocks.receive.transport_decoder": "blocks.bits.transport_decoder",
    "blocks.sync.bursts": "blocks.basic.bursts",
    "blocks.sync.layout": "blocks.station.bursts",
    "blocks.sync.offsets": "blocks.medium.timing_offsets",
    "blocks.sync.synchronizer": "blocks.station.synchronizer",
    "blocks.training.layout": "blocks.station.layout",
    "blocks.transmit.symbol_source": "blocks.bits.symbol_source",
    "blocks.transmit.transport_encoder": "blocks.bits.transport_encoder",
    "blocks.training.listening": "blocks.station.listening",
    "blocks.wideband.fusion": "blocks.fusion.fusing",
    "blocks.wideband.policy": "blocks.control.policy",
    "blocks.wideband.grid": "blocks.on_grid",
    "blocks.wideband.timing": "blocks.medium.prefix",
}
