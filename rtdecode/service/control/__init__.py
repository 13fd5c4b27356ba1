"""The request socket: what may be asked, who may ask, and carrying it out."""
