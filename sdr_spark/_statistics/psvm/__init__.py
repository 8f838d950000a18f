"""The paper's principal support vector machines."""
