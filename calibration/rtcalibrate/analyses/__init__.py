"""The offline analyses behind `rtdecode analyze`."""
