"""What a trained model is: layers, the tree, the model file, its predictions and effects."""
