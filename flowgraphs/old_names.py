"""Where the modules of earlier releases are now. `hybd.system.moved` keeps them importable."""

MOVED = {
    "flowgraphs.downlink": "flowgraphs.link.plan",
    "flowgraphs.link.joining": "runtime.planning.batching",
    "flowgraphs.link.stages.multipath": "flowgraphs.link.stages.propagation",
    "flowgraphs.link_settings": "flowgraphs.link.keys",
    "flowgraphs.traces.replaying": "flowgraphs.replaying",
    "flowgraphs.traces.settings": "flowgraphs.record_settings",
}
