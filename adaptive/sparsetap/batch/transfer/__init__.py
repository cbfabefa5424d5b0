"""A plant as a few poles, a dead time for each input and a noise model of its own, fitted by prediction error.

G. E. P. Box and G. M. Jenkins, "Time Series Analysis: Forecasting and Control".
P. C. Young, "Refined instrumental variable estimation: maximum likelihood optimization of a unified Box-Jenkins model".
"""
