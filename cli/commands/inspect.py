"""``hybd inspect``: what is in a SigMF recording, or in another file of samples."""

from pathlib import Path

import click

from ..options import json_option, print_json


@click.command()
@click.argument("recording", type=click.Path(path_type=Path))
@click.option("--stream", metavar="NAME", help="Look at one stream or recording of a collection.")
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="PNG",
    help="Draw the spectrum, spectrogram, constellation and channel powers.",
)
@click.option(
    "--channel",
    type=click.IntRange(min=0),
    metavar="N",
    help="Draw this channel, counted from 0, instead of all of them together.",
)
@click.option("--no-verify", is_flag=True, help="Skip the checksums, which read every byte.")
@click.option("--salvage", is_flag=True, help="Read what there is of a damaged recording.")
@click.option(
    "--repair",
    is_flag=True,
    help="Cut a killed run's files to whole frames and annotate them, for other tools.",
)
@click.option(
    "--datatype",
    metavar="NAME",
    help="Read a file of bare samples, of this SigMF type: cf32_le, ci16_le, ci8, cu8, …",
)
@click.option("--channels", type=click.IntRange(min=1), metavar="N", help="Of a bare file.")
@click.option(
    "--sample-rate",
    type=click.FloatRange(1e-9, 1e15),
    metavar="HZ",
    help="Of a bare file, or in place of a header's.",
)
@click.option("--header-bytes", type=click.IntRange(min=0), metavar="N", help="Of a bare file.")
@json_option
def inspect(
    recording: Path,
    stream: str | None,
    plot: Path | None,
    channel: int | None,
    no_verify: bool,
    salvage: bool,
    repair: bool,
    datatype: str | None,
    channels: int | None,
    sample_rate: float | None,
    header_bytes: int | None,
    as_json: bool,
) -> None:
    """Summarize a SigMF recording, an I/Q WAV file or a GNU Radio meta file.

    For SigMF, RECORDING is a base name, a metadata or data file, a collection file, an archive or
    a folder. With --datatype it may be a file of bare samples, such as a .cfile.
    """
    from ...formats.samples.files import has_headers, open_samples
    from ...formats.sigmf.collection import NotSigMF, open_collection
    from ...formats.sigmf.repair import repair as repair_recordings
    from .. import pictures
    from ..reports.recording_summary import print_summary, summarize

    if channel is not None and plot is None:
        raise click.UsageError("--channel chooses what --plot draws, so it needs --plot")
    if plot is not None:
        pictures.check_path(plot)
    collection = None
    has_keys = (channels, sample_rate, header_bytes) != (None, None, None)
    if datatype is None and not has_keys:
        try:
            # SigMF metadata may describe a WAV file, and then says more than its header does.
            collection = open_collection(recording, salvage=salvage)
        except NotSigMF:
            if not has_headers(recording):
                raise
    elif datatype is None and (header_bytes or not has_headers(recording)):
        raise click.UsageError("--channels, --sample-rate and --header-bytes need --datatype")
    if collection is None:
        if repair:
            raise click.UsageError(f"--repair is for SigMF, and {recording} is not read as that")
        skipped = header_bytes or 0
        collection = open_samples(recording, datatype, channels, sample_rate, skipped, salvage)
    if repair:
        count = repair_recordings(collection)
        click.echo(f"Repaired {count} recording(s).", err=True)
        collection = open_collection(recording, salvage=salvage)
    summary = summarize(collection, collection.select(stream), verify=not no_verify)
    if plot is not None:
        from ..plots.recording_plot import draw_recording

        pictures.save(draw_recording(collection, stream, channel), plot)
    if as_json:
        print_json(summary)
    else:
        print_summary(summary)
