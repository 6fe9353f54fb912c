"""Radios and radio software: SoapySDR, rtl_tcp and GNU Radio."""
