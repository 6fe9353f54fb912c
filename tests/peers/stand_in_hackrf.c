/* Stands in for libusb and plays a HackRF, so that an unmodified libhackrf and SoapySDR module run without hardware.
 *
 *   cc -shared -fPIC stand_in_hackrf.c -lpthread -o stand_in_hackrf.so
 *   HACKRF_AIR=air.ci8 HACKRF_LOG=settings.txt LD_PRELOAD=./stand_in_hackrf.so PROGRAM
 *
 * Transfers complete in order at the sample rate, and a cancelled one airs only what its time allowed.
 * What is aired goes to HACKRF_AIR; a receiver hears zeros. Settings are logged as "hackrf NAME VALUE". */
#include <libusb-1.0/libusb.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { SET_RATE = 6, READ_VERSION = 15, SET_AMP = 17, SET_LNA = 19, SET_VGA = 20, MOST_TRANSFERS = 64 };
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct { struct libusb_transfer *transfer; int cancelled; } queue[MOST_TRANSFERS];
static int queued, thing;
static double rate = 10e6, head_began;
static FILE *air;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

static void report(const char *name, int value) {
    FILE *log = fopen(getenv("HACKRF_LOG"), "a");
    fprintf(log, "hackrf %s %d\n", name, value);
    fclose(log);
}

typedef libusb_device_handle Handle;
int libusb_init(libusb_context **context) { *context = (void *)&thing; return 0; }
void libusb_exit(libusb_context *context) {}
void libusb_free_device_list(libusb_device **list, int unreference) { free(list); }
int libusb_open(libusb_device *device, Handle **handle) { *handle = (void *)&thing; return 0; }
void libusb_close(Handle *handle) {}
Handle *libusb_open_device_with_vid_pid(libusb_context *context, uint16_t vendor, uint16_t product) { return (void *)&thing; }
libusb_device *libusb_get_device(Handle *handle) { return (void *)&thing; }
int libusb_get_string_descriptor_ascii(Handle *handle, uint8_t index, unsigned char *text, int size) { memset(text, '0', 32); return 32; }
int libusb_get_configuration(Handle *handle, int *configuration) { *configuration = 1; return 0; }
int libusb_get_active_config_descriptor(libusb_device *device, struct libusb_config_descriptor **found) { *found = calloc(1, sizeof **found); return 0; }
void libusb_free_config_descriptor(struct libusb_config_descriptor *descriptor) { free(descriptor); }
int libusb_claim_interface(Handle *handle, int interface) { return 0; }
int libusb_release_interface(Handle *handle, int interface) { return 0; }
void libusb_interrupt_event_handler(libusb_context *context) {}
struct libusb_transfer *libusb_alloc_transfer(int packets) { return calloc(1, sizeof(struct libusb_transfer)); }
void libusb_free_transfer(struct libusb_transfer *transfer) { free(transfer); }

ssize_t libusb_get_device_list(libusb_context *context, libusb_device ***list) {
    *list = calloc(2, sizeof **list);
    **list = (void *)&thing;
    return 1;
}

int libusb_get_device_descriptor(libusb_device *device, struct libusb_device_descriptor *found) {
    *found = (struct libusb_device_descriptor){.idVendor = 0x1d50, .idProduct = 0x6089, .iSerialNumber = 1, .bcdDevice = 0x0106};
    return 0;
}

int libusb_control_transfer(Handle *handle, uint8_t type, uint8_t request, uint16_t value, uint16_t index,
                            unsigned char *data, uint16_t length, unsigned timeout) {
    if (type & LIBUSB_ENDPOINT_IN) {
        memset(data, length == 1, length);
        if (request == READ_VERSION) return 1;
    }
    if (request == SET_RATE) report("sample_rate", rate = (double)((uint32_t *)data)[0] / ((uint32_t *)data)[1]);
    if (request == SET_AMP) report("amp", value);
    if (request == SET_LNA) report("lna", index);
    if (request == SET_VGA) report("vga", index);
    return length;
}

int libusb_submit_transfer(struct libusb_transfer *transfer) {
    pthread_mutex_lock(&lock);
    if (!queued) head_began = now();
    queue[queued].transfer = transfer;
    queue[queued++].cancelled = 0;
    pthread_mutex_unlock(&lock);
    return 0;
}

int libusb_cancel_transfer(struct libusb_transfer *transfer) {
    pthread_mutex_lock(&lock);
    for (int i = 0; i < queued; i++) queue[i].cancelled |= queue[i].transfer == transfer;
    pthread_mutex_unlock(&lock);
    return 0;
}

int libusb_handle_events_timeout(libusb_context *context, struct timeval *timeout) {
    pthread_mutex_lock(&lock);
    struct libusb_transfer *transfer = queue[0].transfer;
    const int cancelled = queue[0].cancelled;
    long bytes = 2 * (long)((now() - head_began) * rate);
    if (!queued || (!cancelled && bytes < transfer->length)) {
        pthread_mutex_unlock(&lock);
        usleep(2000);
        return 0;
    }
    bytes = bytes < 0 ? 0 : bytes > transfer->length ? transfer->length : bytes;
    head_began = cancelled ? now() + 1e3 : head_began + bytes / 2 / rate;
    memmove(queue, queue + 1, --queued * sizeof *queue);
    pthread_mutex_unlock(&lock);
    if (transfer->endpoint & LIBUSB_ENDPOINT_IN) {
        memset(transfer->buffer, 0, transfer->length);
    } else {
        if (!air) air = fopen(getenv("HACKRF_AIR"), "wb");
        fwrite(transfer->buffer, 1, bytes, air);
        fflush(air);
    }
    transfer->actual_length = bytes;
    transfer->status = cancelled ? LIBUSB_TRANSFER_CANCELLED : LIBUSB_TRANSFER_COMPLETED;
    transfer->callback(transfer);
    return 0;
}
