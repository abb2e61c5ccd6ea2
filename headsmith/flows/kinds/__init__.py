"""One module for each kind of model, named after it, with a `Trainer` called `TRAINER`."""
