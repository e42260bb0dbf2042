"""What a trained model is: layers, the tree, the model file, and what can be read from them."""
