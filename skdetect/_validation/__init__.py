"""Users' arrays, subspaces, labels and parameters in; clean ones out."""
