"""What `lrx init --from` guesses about a data file."""
