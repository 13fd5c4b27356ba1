"""`analyze behaviour` and `analyze stimulus`: regression at each time point."""
