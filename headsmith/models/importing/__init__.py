"""Another project's head model as a `HeadModel`, completed from the built-in head."""
