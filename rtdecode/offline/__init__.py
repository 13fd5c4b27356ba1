"""The live engine, run over recordings."""

from rtdecode.offline.decoding import decode_pieces, decode_recording, decoder_for, extract

__all__ = ["decode_pieces", "decode_recording", "decoder_for", "extract"]
