// A SoapySDR driver whose antenna is a cf32 file, with the habits of real drivers.
//
//   g++ -std=c++17 -shared -fPIC file_driver.cpp -lSoapySDR -o DIR/libfiledev.so
//   SOAPY_SDR_PLUGIN_PATH=DIR, device "driver=filedev,rx=IN.cf32,tx=OUT.cf32"
//
// Always: reads and writes stop at the MTU, the first two of them time out, the end of the file is a timeout,
// and written samples are held until a transfer is full or the burst ends. On request:
//   rate=HZ        the only sample rate on offer     paced=1      read no faster than the sample rate
//   overflow_at=N  read N loses one MTU              silently=1   ... and only the timestamps show it
//   clock=0        no timestamps                     fail_at=N    read or write N is a stream error
//   deaf=1         ignore frequency and gain         channels=N   N channels in either direction, interleaved
//   timed=1        several channels start only at a time in the future, as a USRP's do
//   stall_at=N     from write N on, every write times out
//   append=1       add to the transmitter's file, so that it outlasts a reopening
//   skew=HZ        each channel's rate is this much above the one before
//   queue=N        written samples wait in a queue of N, which empties at the sample rate and is dropped on
//                  stopping; there are no status events, as with a Pluto
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <map>
#include <stdexcept>
#include <thread>
using namespace SoapySDR;
using Clock = std::chrono::steady_clock;

class FileDevice : public Device {
    static constexpr size_t MTU = 1000, SAMPLE_BYTES = 8;
    Kwargs arguments;
    std::ifstream in;
    std::ofstream out;
    struct Channel { std::string antenna = "A"; double rate = 1e6, frequency = 0, gain = 0, ppm = 0; };
    mutable std::map<size_t, Channel> settings;
    std::vector<size_t> streamed;
    std::string held;
    long long position = 0, calls = 0;
    bool burstEnded = false;
    Clock::time_point started = Clock::now(), emptyAt = started;

    double option(const std::string &name, double fallback = 0) const {
        return arguments.count(name) ? std::stod(arguments.at(name)) : fallback;
    }
    size_t stride() const { return SAMPLE_BYTES * getNumChannels(0); }
    Clock::duration lasting(double samples) const { return std::chrono::nanoseconds(llround(1e9 * samples / settings[streamed[0]].rate)); }

public:
    FileDevice(const Kwargs &given) : arguments(given) {
        if (given.count("rx")) in.open(given.at("rx"), std::ios::binary);
        if (given.count("tx")) out.open(given.at("tx"), option("append") ? std::ios::binary | std::ios::app : std::ios::binary);
        if (!in || !out) throw std::runtime_error("filedev: cannot open the file");
    }
    size_t getNumChannels(int) const override { return option("channels", 1); }
    void setAntenna(int, size_t c, const std::string &name) override { if (name == "A" || name == "B") settings[c].antenna = name; }
    std::string getAntenna(int, size_t c) const override { return settings[c].antenna; }
    void setSampleRate(int, size_t c, double value) override { settings[c].rate = option("rate", value) + c * option("skew"); }
    double getSampleRate(int, size_t c) const override { return settings[c].rate; }
    RangeList getSampleRateRange(int, size_t) const override { return {Range(option("rate", 1), option("rate", 1e8))}; }
    void setFrequency(int, size_t c, double value, const Kwargs &) override { if (!option("deaf")) settings[c].frequency = value; }
    double getFrequency(int, size_t c) const override { return settings[c].frequency; }
    RangeList getFrequencyRange(int, size_t) const override { return {Range(1e6, 6e9)}; }
    void setFrequencyCorrection(int, size_t c, double value) override { settings[c].ppm = value; }
    double getFrequencyCorrection(int, size_t c) const override { return settings[c].ppm; }
    void setGain(int, size_t c, double value) override { if (!option("deaf")) settings[c].gain = value; }
    double getGain(int, size_t c) const override { return settings[c].gain; }
    bool hasGainMode(int, size_t) const override { return option("broken_agc"); }
    void setGainMode(int, size_t, bool automatic) override { if (automatic) throw std::runtime_error("no gain table"); }
    bool hasHardwareTime(const std::string &) const override { return option("clock", 1); }
    long long getHardwareTime(const std::string &) const override { return 5'000'000'000; }
    Range getGainRange(int, size_t) const override { return Range(0, 50); }
    size_t getStreamMTU(Stream *) const override { return MTU; }

    Stream *setupStream(int, const std::string &format, const std::vector<size_t> &channels, const Kwargs &) override {
        if (format != "CF32") throw std::runtime_error("filedev: CF32 only");
        for (size_t c : channels)
            if (!settings[c].frequency && !option("deaf")) throw std::runtime_error("filedev: a channel is not tuned");
        streamed = channels;
        return reinterpret_cast<Stream *>(this);
    }

    int activateStream(Stream *, int flags, long long ns, size_t) override {
        if (!option("timed") || streamed.size() == 1) return flags ? SOAPY_SDR_NOT_SUPPORTED : 0;
        if (!(flags & SOAPY_SDR_HAS_TIME) || ns <= getHardwareTime("")) throw std::runtime_error("filedev: cannot align");
        return 0;
    }

    int readStream(Stream *, void *const *buffers, size_t count, int &flags, long long &ns, long timeoutUs) override {
        const double rate = settings[streamed[0]].rate;
        flags = 0;
        if (++calls <= 2) return SOAPY_SDR_TIMEOUT;
        if (calls == option("fail_at")) return SOAPY_SDR_STREAM_ERROR;
        if (calls == option("overflow_at")) {
            in.ignore(stride() * MTU);
            position += MTU;
            if (!option("silently")) return SOAPY_SDR_OVERFLOW;
        }
        if (option("paced")) std::this_thread::sleep_until(started + std::chrono::duration<double>(position / rate));
        const size_t step = stride();
        std::string air(step * std::min(count, MTU), 0);
        const int got = in.read(air.data(), air.size()).gcount() / step;
        for (size_t b = 0; b < streamed.size(); b++)
            for (int n = 0; n < got; n++)
                std::memcpy(static_cast<char *>(buffers[b]) + n * SAMPLE_BYTES, &air[n * step + streamed[b] * SAMPLE_BYTES], SAMPLE_BYTES);
        if (!got) {
            std::this_thread::sleep_for(std::chrono::microseconds(timeoutUs));
            return SOAPY_SDR_TIMEOUT;
        }
        flags = option("clock", 1) ? SOAPY_SDR_HAS_TIME : 0;
        ns = position * 1e9 / rate;
        position += got;
        return got;
    }

    int writeStream(Stream *, const void *const *buffers, size_t count, int &flags, long long, long) override {
        if (++calls <= 2) return SOAPY_SDR_TIMEOUT;
        if (calls == option("fail_at")) return SOAPY_SDR_STREAM_ERROR;
        if (option("stall_at") && calls >= option("stall_at")) {
            std::this_thread::sleep_for(std::chrono::milliseconds(10));
            return SOAPY_SDR_TIMEOUT;
        }
        const size_t step = stride(), at = held.size(), taken = std::min(count, MTU - at / step);
        if (option("queue")) {
            emptyAt = std::max(emptyAt, Clock::now()) + lasting(taken);
            std::this_thread::sleep_until(emptyAt - lasting(option("queue")));
        }
        held.append(step * taken, 0);
        for (size_t b = 0; b < streamed.size(); b++)
            for (size_t n = 0; n < taken; n++)
                std::memcpy(&held[at + n * step + streamed[b] * SAMPLE_BYTES], static_cast<const char *>(buffers[b]) + n * SAMPLE_BYTES, SAMPLE_BYTES);
        burstEnded = taken == count && (flags & SOAPY_SDR_END_BURST);
        if (burstEnded || held.size() == step * MTU) {
            out << held << std::flush;
            held.clear();
        }
        return taken;
    }

    int deactivateStream(Stream *, int, long long) override {
        const double unsent = std::chrono::duration<double>(emptyAt - Clock::now()).count() * settings[streamed[0]].rate;
        if (unsent > 0) std::filesystem::resize_file(arguments.at("tx"), std::max(0LL, (long long)out.tellp() - llround(unsent) * (long long)stride()));
        return 0;
    }

    int readStreamStatus(Stream *, size_t &, int &flags, long long &, long) override {
        if (option("queue")) return SOAPY_SDR_NOT_SUPPORTED;
        flags = burstEnded ? SOAPY_SDR_END_BURST : 0;
        return burstEnded ? 0 : SOAPY_SDR_TIMEOUT;
    }
};

static Registry entry("filedev", [](const Kwargs &given) { return KwargsList{given}; },
                      [](const Kwargs &given) -> Device * { return new FileDevice(given); }, SOAPY_SDR_ABI_VERSION);
