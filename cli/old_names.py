"""Where the modules of earlier releases are now. `hybd.system.moved` keeps them importable."""

MOVED = {
    "cli.beacon_plot": "cli.plots.beacon_plot",
    "cli.beam_plot": "cli.plots.beam_plot",
    "cli.curves": "cli.plots.curves",
    "cli.designing": "cli.design.snapshots cli.design.file_link",
    "cli.file_link": "cli.design.file_link",
    "cli.graph_layout": "cli.reports.graph_layout",
    "cli.graph_listing": "cli.reports.graph_listing",
    "cli.graph_plot": "cli.plots.graph_plot",
    "cli.lettering": "cli.plots.lettering",
    "cli.link_plot": "cli.plots.link_plot",
    "cli.progress": "cli.reports.progress_bar",
    "cli.recording_plot": "cli.plots.recording_plot",
    "cli.recording_summary": "cli.reports.recording_summary",
    "cli.run_report": "cli.reports.run_report",
    "cli.scope.packing": "cli.scope.base64_arrays",
    "cli.sheet": "cli.plots.sheet",
    "cli.sweep_plot": "cli.plots.sweep_plot",
    "cli.sweep_report": "cli.reports.sweep_report",
    "cli.terminal": "cli.reports.terminal",
    "cli.watching": "cli.reports.watching",
}
