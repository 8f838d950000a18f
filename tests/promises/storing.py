"""Writing the files that stand for what users stored."""

import json
import pickle


def store(folder, name, value):
    (folder / f"{name}.pickle").write_bytes(pickle.dumps(value, 4))


def write_json(path, value):
    path.write_text(json.dumps(value) + "\n")
