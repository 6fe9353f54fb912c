/* Stands in for librtlsdr, so that an unmodified rtl_tcp runs without hardware.
 *
 *   cc -shared -fPIC stand_in_dongle.c -o stand_in_dongle.so
 *   DONGLE_IQ=some.cu8 LD_PRELOAD=./stand_in_dongle.so rtl_tcp -a 127.0.0.1 -p PORT
 *
 * Every client gets the file from its start, at the sample rate it set, and silence after its end.
 * Settings are printed as "dongle NAME VALUE". */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static volatile int stop;
static volatile unsigned rate = 2048000;

static int report(const char *name, int value) {
    printf("dongle %s %d\n", name, value);
    fflush(stdout);
    return 0;
}

#define ACCEPT(name) int rtlsdr_##name() { return 0; }
#define REPORT(name) int rtlsdr_set_##name(void *device, int value) { return report(#name, value); }
ACCEPT(close) ACCEPT(reset_buffer) ACCEPT(set_tuner_if_gain) ACCEPT(set_testmode) ACCEPT(set_agc_mode)
ACCEPT(set_direct_sampling) ACCEPT(set_offset_tuning) ACCEPT(set_xtal_freq) ACCEPT(set_bias_tee)
REPORT(center_freq) REPORT(tuner_gain_mode) REPORT(tuner_gain) REPORT(freq_correction)

unsigned rtlsdr_get_device_count(void) { return 1; }
const char *rtlsdr_get_device_name(unsigned index) { return "stand-in"; }
int rtlsdr_open(void **device, unsigned index) { *device = (void *)&rate; return 0; }
int rtlsdr_get_tuner_type(void *device) { return 5; }
int rtlsdr_set_sample_rate(void *device, unsigned value) { rate = value; return report("sample_rate", value); }
int rtlsdr_cancel_async(void *device) { stop = 1; return 0; }

int rtlsdr_get_device_usb_strings(unsigned index, char *maker, char *product, char *serial) {
    strcpy(maker, "stand-in");
    strcpy(product, "stand-in");
    strcpy(serial, "1");
    return 0;
}

int rtlsdr_get_tuner_gains(void *device, int *gains) {
    for (int i = 0; gains && i < 29; i++) gains[i] = 17 * i;
    return 29;
}

int rtlsdr_read_async(void *device, void (*deliver)(unsigned char *, unsigned, void *), void *context,
                      unsigned buffers, unsigned length) {
    static unsigned char block[65536];
    FILE *file = getenv("DONGLE_IQ") ? fopen(getenv("DONGLE_IQ"), "rb") : NULL;
    if (!file) exit(2);
    for (stop = 0; !stop;) {
        usleep(1e6 * sizeof block / 2 / rate);
        size_t got = fread(block, 1, sizeof block, file);
        memset(block + got, 128, sizeof block - got);
        deliver(block, sizeof block, context);
    }
    fclose(file);
    return 0;
}
