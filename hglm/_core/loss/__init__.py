"""Half the weighted deviance of each family, with its derivatives."""
