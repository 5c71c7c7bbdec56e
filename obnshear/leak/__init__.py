"""The leak into Z, from the horizontals."""
