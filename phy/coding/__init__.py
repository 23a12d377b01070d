"""The shared channel of 5G NR: TS 38.212's coding, TS 38.214's sizes and TS 38.211's symbols."""
