// A SoapySDR driver with the habits that were read in four real drivers' sources: "driver=habits,like=NAME".
// Sample n of channel c is n + cj, so a test can see what was lost. With log=FILE, settings and writes are logged.
//
//   like=sdrplay  Its gains IFGR and RFGR are reductions. A stream takes one channel, has no times, and discards what
//                 came before its first read. The two streams give pieces of different sizes.
//   like=lime     An overflow shows as a jump in time, and also in the status, status_lag=N reads later.
//   like=blade    Its rates are listed in steps, but it takes any, unless strict=1. Two channels have no times.
//   like=usrp     Activating a transmit stream does nothing. With no_time=1, a write with a time is refused.
//
//   overflow_at=N  the Nth read of the last channel loses 5,100 samples
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <cmath>
#include <complex>
#include <fstream>
#include <map>
#include <stdexcept>
using namespace SoapySDR;

class Habits : public Device {
    static constexpr long long MTU = 1020, LOST = 5100, CLOCK_NS = 5'000'000'000;
    struct Flow { std::vector<size_t> channels; long long position = -1; };
    Kwargs arguments;
    std::ofstream log;
    std::map<std::string, double> gains = {{"IFGR", 40}, {"RFGR", 4}};
    double rate = 1e6, frequency = 0;
    long long air = 0, reads = 0, writes = 0;  // `air` is the latest sample that has come in
    bool statusTold = false;

    bool like(const std::string &name) const { return arguments.at("like") == name; }
    long long option(const std::string &name) const { return arguments.count(name) ? std::stoll(arguments.at(name)) : 0; }

public:
    Habits(const Kwargs &given) : arguments(given) {
        if (given.count("log")) log.open(given.at("log"));
    }
    std::string getDriverKey() const override { return like("blade") ? "bladeRF" : like("sdrplay") ? "SDRplay" : like("lime") ? "FX3" : "b200"; }
    std::string getHardwareKey() const override { return like("lime") ? "LimeSDR-USB" : "board"; }
    size_t getNumChannels(int) const override { return 2; }
    bool hasHardwareTime(const std::string &) const override { return !like("sdrplay"); }
    long long getHardwareTime(const std::string &) const override { return CLOCK_NS; }
    void setFrequency(int, size_t, double value, const Kwargs &) override { frequency = value; }
    double getFrequency(int, size_t) const override { return frequency; }
    size_t getStreamMTU(Stream *) const override { return MTU; }

    // SoapySDR itself shares an overall gain among these.
    std::vector<std::string> listGains(int, size_t) const override {
        return like("sdrplay") ? std::vector<std::string>{"IFGR", "RFGR"} : std::vector<std::string>{"PGA"};
    }
    Range getGainRange(int, size_t, const std::string &name) const override { return name == "IFGR" ? Range(20, 59) : Range(0, 9); }
    double getGain(int, size_t, const std::string &name) const override { return gains.count(name) ? gains.at(name) : 0; }
    void setGain(int, size_t, const std::string &name, double value) override { log << name << ' ' << (gains[name] = int(value)) << std::endl; }

    RangeList getSampleRateRange(int, size_t) const override { return {Range(520834, 15.36e6, like("blade") ? 3.84e6 : 0)}; }
    double getSampleRate(int, size_t) const override { return rate; }
    void setSampleRate(int, size_t, double value) override {
        rate = option("strict") ? 520834 + 3.84e6 * std::round((value - 520834) / 3.84e6) : value;
    }

    Stream *setupStream(int, const std::string &, const std::vector<size_t> &channels, const Kwargs &) override {
        if (like("sdrplay") && channels.size() > 1) throw std::runtime_error("setupStream invalid channel selection");
        return reinterpret_cast<Stream *>(new Flow{channels});
    }
    void closeStream(Stream *stream) override { delete reinterpret_cast<Flow *>(stream); }

    int readStream(Stream *stream, void *const *buffers, size_t most, int &flags, long long &ns, long timeoutUs) override {
        Flow &flow = *reinterpret_cast<Flow *>(stream);
        const size_t channel = flow.channels.back();
        if (flow.position < 0) flow.position = air;
        // Samples come in only while a reader waits for them.
        if (flow.position >= air && !timeoutUs) return SOAPY_SDR_TIMEOUT;
        if (flow.position >= air) air = flow.position + MTU;
        if ((channel == 1 || !like("sdrplay")) && ++reads == option("overflow_at")) {
            flow.position += LOST;
            air += LOST;
            if (like("sdrplay")) return SOAPY_SDR_OVERFLOW;
        }
        const long long count = std::min({(long long)most, air - flow.position, like("sdrplay") && channel ? 700 : MTU});
        for (size_t b = 0; b < flow.channels.size(); b++)
            for (long long n = 0; n < count; n++)
                static_cast<std::complex<float> *>(buffers[b])[n] = {float(flow.position + n), float(flow.channels[b])};
        flags = like("sdrplay") || (like("blade") && flow.channels.size() > 1) ? 0 : SOAPY_SDR_HAS_TIME;
        ns = std::llround(flow.position * 1e9 / rate);
        flow.position += count;
        return count;
    }

    int writeStream(Stream *, const void *const *, size_t count, int &flags, long long ns, long) override {
        if (++writes == 1) return SOAPY_SDR_TIMEOUT;
        const bool timed = flags & SOAPY_SDR_HAS_TIME;
        if (timed && option("no_time")) return SOAPY_SDR_NOT_SUPPORTED;
        log << "write " << (timed ? std::to_string(ns - CLOCK_NS) : "now") << std::endl;
        return std::min((long long)count, MTU);
    }

    int readStreamStatus(Stream *, size_t &, int &, long long &, long) override {
        if (!like("lime") || !option("overflow_at")) return SOAPY_SDR_NOT_SUPPORTED;
        if (statusTold || reads < option("overflow_at") + option("status_lag")) return SOAPY_SDR_TIMEOUT;
        statusTold = true;
        return SOAPY_SDR_OVERFLOW;
    }
};

static Registry entry("habits", [](const Kwargs &given) { return KwargsList{given}; },
                      [](const Kwargs &given) -> Device * { return new Habits(given); }, SOAPY_SDR_ABI_VERSION);
