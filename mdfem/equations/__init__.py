"""The laws of the multidomain model, each written once, in UFL. Nothing here needs a mesh."""
