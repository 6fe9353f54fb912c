/* Stands in for librtlsdr, so that an unmodified rtl_tcp or SoapySDR module runs without hardware.
 *
 *   cc -shared -fPIC stand_in_dongle.c -o stand_in_dongle.so
 *   DONGLE_IQ=some.cu8 LD_PRELOAD=./stand_in_dongle.so rtl_tcp -a 127.0.0.1 -p PORT
 *
 * Every stream gets the file from its start, at the sample rate that was set, and silence after its end.
 * Settings are printed as "dongle NAME VALUE". On request:
 *   DONGLE_LOG=FILE        print there instead       DONGLE_ENDS=1   deliver nothing after the file's end
 *   DONGLE_UNPLUG_AFTER=N  the first stream dies after N transfers, and the dongle is back at once
 *   DONGLE_TUNER=N         librtlsdr's number of a tuner other than the R820T */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static volatile int stop;
static volatile unsigned rate = 2048000;
static int center_freq, tuner_gain_mode, tuner_gain, freq_correction, streams, has_ended;

static int report(const char *name, int value) {
    FILE *log = getenv("DONGLE_LOG") ? fopen(getenv("DONGLE_LOG"), "a") : stdout;
    fprintf(log, "dongle %s %d\n", name, value);
    return log == stdout ? fflush(log) : fclose(log);
}

#define ACCEPT(name) int rtlsdr_##name() { return 0; }
#define KEEP(name) \
    int rtlsdr_set_##name(void *device, int value) { return report(#name, name = value); } \
    int rtlsdr_get_##name(void *device) { return name; }
ACCEPT(close) ACCEPT(reset_buffer) ACCEPT(set_tuner_if_gain) ACCEPT(set_testmode) ACCEPT(set_agc_mode)
ACCEPT(set_direct_sampling) ACCEPT(set_offset_tuning) ACCEPT(set_xtal_freq) ACCEPT(set_bias_tee)
ACCEPT(set_tuner_bandwidth) ACCEPT(get_index_by_serial) ACCEPT(get_usb_strings)
KEEP(center_freq) KEEP(tuner_gain_mode) KEEP(tuner_gain) KEEP(freq_correction)

unsigned rtlsdr_get_device_count(void) { return 1; }
const char *rtlsdr_get_device_name(unsigned index) { return "stand-in"; }
int rtlsdr_open(void **device, unsigned index) { *device = (void *)&rate; freq_correction = stop = 0; return 0; }
int rtlsdr_get_tuner_type(void *device) { return getenv("DONGLE_TUNER") ? atoi(getenv("DONGLE_TUNER")) : 5; }
int rtlsdr_set_sample_rate(void *device, unsigned value) { rate = value; return report("sample_rate", value); }
unsigned rtlsdr_get_sample_rate(void *device) { return rate; }
int rtlsdr_cancel_async(void *device) { stop = 1; return 0; }

int rtlsdr_get_device_usb_strings(unsigned index, char *maker, char *product, char *serial) {
    strcpy(maker, "stand-in");
    strcpy(product, "stand-in");
    strcpy(serial, "1");
    return 0;
}

int rtlsdr_get_tuner_gains(void *device, int *gains) {
    for (int i = 0; gains && i < 29; i++) gains[i] = i == 28 ? 496 : 17 * i;
    return 29;
}

int rtlsdr_read_async(void *device, void (*deliver)(unsigned char *, unsigned, void *), void *context,
                      unsigned buffers, unsigned length) {
    const char *unplug = streams++ ? NULL : getenv("DONGLE_UNPLUG_AFTER");
    FILE *file = getenv("DONGLE_IQ") ? fopen(getenv("DONGLE_IQ"), "rb") : NULL;
    if (!file) exit(2);
    if (!length) length = 65536;
    unsigned char *block = malloc(length);
    for (int left = unplug ? atoi(unplug) : -1; !stop && left; left -= left > 0) {
        usleep(1e6 * length / 2 / rate);
        size_t got = has_ended ? 0 : fread(block, 1, length, file);
        has_ended = !got && getenv("DONGLE_ENDS");
        memset(block + got, 128, length - got);
        if (!has_ended) deliver(block, length, context);
    }
    stop = 0;
    free(block);
    fclose(file);
    return 0;
}
