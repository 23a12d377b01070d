"""Run by GNU Radio's Python: doubles each PDU that arrives, and sends it back with one more key.

echo_pdus.py FROM TO PATTERN
"""

import sys

import pmt
from gnuradio import gr, zeromq


class Double(gr.basic_block):
    def __init__(self):
        super().__init__("double", None, None)
        self.message_port_register_in(pmt.intern("in"))
        self.message_port_register_out(pmt.intern("out"))
        self.set_msg_handler(pmt.intern("in"), self.handle)

    def handle(self, pdu):
        samples = [2 * sample for sample in pmt.c32vector_elements(pmt.cdr(pdu))]
        metadata = pmt.dict_add(pmt.car(pdu), pmt.intern("samples"), pmt.from_long(len(samples)))
        doubled = pmt.cons(metadata, pmt.init_c32vector(len(samples), samples))
        self.message_port_pub(pmt.intern("out"), doubled)


inlet, outlet, pattern = sys.argv[1:]
sink_kind, source_kind = {"req-rep": ("rep", "req")}.get(pattern, pattern.split("-"))
source = getattr(zeromq, f"{source_kind}_msg_source")(inlet, 20, False)
sink = getattr(zeromq, f"{sink_kind}_msg_sink")(outlet, 20, True)
double = Double()

top = gr.top_block()
top.msg_connect(source, "out", double, "in")
top.msg_connect(double, "out", sink, "in")
top.start()
print("ready", flush=True)
sys.stdin.read()
