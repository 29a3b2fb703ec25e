"""Terms, splines, the Expansion and its stored form. Nothing here is compiled, or knows how one is found."""
