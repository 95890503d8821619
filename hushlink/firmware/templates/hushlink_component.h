// Gives ESPHome's sensors to the hushlink library on every step, and publishes its packets.

#pragma once

#include <string>

#include "esphome/components/binary_sensor/binary_sensor.h"
#include "esphome/components/sensor/sensor.h"
#include "esphome/components/text_sensor/text_sensor.h"
#include "esphome/core/component.h"
#include "host_broker.h"
#include "hushlink.h"

namespace esphome {
namespace hushlink {

class Hushlink : public Component {
  public:
    void add_column(int index, sensor::Sensor *source);
    void add_column(int index, binary_sensor::BinarySensor *source);
    void add_column(int index, text_sensor::TextSensor *source);
    void set_topic(const std::string &topic) { topic_ = topic; }
    void set_timeout(uint32_t milliseconds) { timeout_ = milliseconds; }
#ifdef USE_HOST
    void set_broker(const std::string &host, uint16_t port, const std::string &username,
                    const std::string &password) {
        broker_ = HostBroker(host, port, username, password);
    }
#endif

    void setup() override;
    void loop() override;
    void dump_config() override;
    void on_safe_shutdown() override;

  protected:
    struct Value {
        double number{NAN};
        std::string text;
        bool operator==(const Value &other) const {
            return text == other.text && (number == other.number || !text.empty());
        }
    };

    struct Column {
        Value latest;
        Value to_send;         // the latest, unless a state changed twice within a step
        bool changed{false};   // a state has changed since the last step
        bool on_change{false}; // its source reports only changes, so its value does not expire
        bool fresh{false};     // it was published since the last step
        uint32_t published{0}; // by millis()
        hushlink_status status{HUSHLINK_OK};
    };

    void receive_(int index, const Value &value);
    bool is_current_(int index) const;
    hushlink_status set_(int index);
    void step_();
    void send_packets_();
    bool publish_(const uint8_t *packet, size_t length);

    hushlink_sensor sensor_{};
    Column columns_[HUSHLINK_READINGS];
    std::string topic_;
    uint32_t timeout_{2 * HUSHLINK_PERIOD_MS};
    uint32_t last_step_{0};
#ifdef USE_HOST
    HostBroker broker_;
#endif
};

} // namespace hushlink
} // namespace esphome
