"""Run by GNU Radio's Python: sends 0, 1, 2, … in messages of 512 items with tags on, and exits.

count.py TO ITEMS. It says "sent" once its socket is closed.
"""

import sys

from gnuradio import blocks, gr, zeromq

top = gr.top_block()
source = blocks.vector_source_c(list(range(int(sys.argv[2]))))
sink = zeromq.push_sink(gr.sizeof_gr_complex, 1, sys.argv[1], 20, True)
top.connect(source, sink)
top.run(512)
top.disconnect_all()
del top, sink
print("sent", flush=True)
