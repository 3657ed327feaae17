"""Records of tags: `tags` for a programme in several regions, and `returns` for one region."""

#: The settings of a model, where they are kept in the folder of its tables.
MODEL_FILE = "model.toml"
