"""Cross-validate a logistic lasso on the Wisconsin breast cancer data, and save both plots."""

from pathlib import Path

from sklearn.datasets import load_breast_cancer

from hglm import cv

cancer = load_breast_cancer(as_frame=True)
# hglm standardises for itself; doing it here too makes the plotted coefficients comparable.
scaled = (cancer.data - cancer.data.mean()) / cancer.data.std()
tumours = scaled.assign(diagnosis=cancer.target_names[cancer.target])

# The classes almost separate, so smaller penalties than these only inflate the coefficients.
best = cv.hglm("diagnosis ~ .", data=tumours, family="binomial", nlambda=40, lambda_min_ratio=1e-3)
print(best.fit, best, sep="\n\n")

chosen = best.coef("lambda.1se")
print("\nNon-zero coefficients at lambda.1se:\n")
print(chosen[chosen != 0].round(3).to_string())

folder = Path("demo-output")
folder.mkdir(exist_ok=True)
best.fit.plot().figure.savefig(folder / "path.png", dpi=150)
best.plot().figure.savefig(folder / "cv.png", dpi=150)
print(f"\nSaved {folder / 'path.png'} and {folder / 'cv.png'}")
