"""Classical time series: correlations, spectra, autoregression and ARIMA."""
