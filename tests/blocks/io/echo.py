"""Run by GNU Radio's Python: doubles what arrives and sends it back, with tags of its own.

echo.py FROM TO PATTERN PASS_TAGS WIDTH KEY. It prints the tags that it saw when its input closes.
"""

import json
import sys
from pprint import pformat

import pmt
from gnuradio import blocks, gr, zeromq

inlet, outlet, pattern, pass_tags, width, key = sys.argv[1:]
sink_kind, source_kind = {"req-rep": ("rep", "req")}.get(pattern, pattern.split("-"))
size, width = gr.sizeof_gr_complex, int(width)
common = {"timeout": 20, "pass_tags": pass_tags == "True"} | ({"key": key} if key else {})
source = getattr(zeromq, f"{source_kind}_source")(size, width, inlet, **common)
sink = getattr(zeromq, f"{sink_kind}_sink")(size, width, outlet, **common)

own = {
    "rx_time": pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.5)),
    "pair": pmt.cons(pmt.intern("freq"), pmt.from_float(2.5)),
    "vector": pmt.make_vector(2, pmt.PMT_T),
    "taps": pmt.init_c32vector(2, [1 + 2j, 3]),
}
tags = [gr.python_to_tag((9, pmt.intern(k), v, pmt.intern("echo"))) for k, v in own.items()]
zeros = blocks.vector_source_c([0] * width * 20_000, True, width, tags)
double, add = blocks.multiply_const_vcc([2] * width), blocks.add_vcc(width)
seen = blocks.vector_sink_c(width)

top = gr.top_block()
top.connect(source, double, add, sink)
top.connect(zeros, (add, 1))
top.connect(source, seen)
top.start()
print("ready", flush=True)
sys.stdin.read()
top.stop()
top.wait()
print(json.dumps([(t.offset, str(t.key), pformat(pmt.to_python(t.value))) for t in seen.tags()]))
