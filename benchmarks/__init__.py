"""Speed, memory and accuracy of hglm. Run ``python -m benchmarks --help`` from the checkout."""
