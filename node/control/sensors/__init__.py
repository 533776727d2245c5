"""Raw values in; readings out, each with its quality."""
