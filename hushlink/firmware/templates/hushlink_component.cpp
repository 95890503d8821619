#include "hushlink_component.h"

#include <cmath>
#include <cstdio>
#include <cstdlib>

#include "esphome/core/hal.h"
#include "esphome/core/helpers.h"
#include "esphome/core/log.h"
#ifndef USE_HOST
#include "esphome/components/mqtt/mqtt_client.h"
#endif

namespace esphome {
namespace hushlink {

static const char *const TAG = "hushlink";
static const uint32_t PERIOD = HUSHLINK_PERIOD_MS;

static bool in_mask(uint32_t mask, int index) { return mask >> index & 1; }

void Hushlink::add_column(int index, sensor::Sensor *source) {
    source->add_on_state_callback([this, index](float number) { receive_(index, {number, ""}); });
}

void Hushlink::add_column(int index, binary_sensor::BinarySensor *source) {
    columns_[index].on_change = true;
    source->add_full_state_callback([this, index](optional<bool>, optional<bool> now) {
        receive_(index, {now.has_value() ? double(*now) : double(NAN), ""});
    });
}

void Hushlink::add_column(int index, text_sensor::TextSensor *source) {
    columns_[index].on_change = true;
    source->add_on_state_callback(
        [this, index](const std::string &text) { receive_(index, {NAN, text}); });
}

// If a state changes and changes back within one step, this step shows the change, and the next
// shows the state that it came back to.
void Hushlink::receive_(int index, const Value &value) {
    Column &column = columns_[index];
    const bool was_known = !column.latest.text.empty() || !std::isnan(column.latest.number);
    if (!column.changed) {
        column.changed =
            in_mask(HUSHLINK_STATE_MASK, index) && was_known && !(value == column.to_send);
        column.to_send = value;
    }
    column.latest = value;
    column.fresh = true;
    column.published = millis();
}

// A sensor that has stopped publishing still has its last value, which must not pass for a reading.
bool Hushlink::is_current_(int index) const {
    const Column &column = columns_[index];
    if (column.fresh || column.on_change) return true;
    if (in_mask(HUSHLINK_STANDING, index)) return false; // the library keeps it for stands_for
    return millis() - column.published <= timeout_;
}

hushlink_status Hushlink::set_(int index) {
    const Value &value = columns_[index].to_send;
#if HUSHLINK_POSITION
    if (index < 2) {
        const double north = columns_[0].to_send.number, east = columns_[1].to_send.number;
        if (!is_current_(0) || !is_current_(1)) return HUSHLINK_OK;
        if (std::isnan(north) || std::isnan(east)) return HUSHLINK_NOT_FINITE;
        if (std::fabs(north) > 90 || std::fabs(east) > 180) return HUSHLINK_OUT_OF_RANGE;
        return hushlink_set_position(&sensor_, std::lround(north * 1e7), std::lround(east * 1e7));
    }
#endif
#if HUSHLINK_LABELS
    if (!value.text.empty()) return hushlink_set_label(&sensor_, index, value.text.c_str());
#endif
#if HUSHLINK_NUMBERS
    // ESPHome holds 2.1 as the float 2.0999999, which is below a limit of 2.1 and not on it.
    char digits[24];
    snprintf(digits, sizeof digits, "%.7g", value.number);
    const double decimal = strtod(digits, nullptr);
    return hushlink_set(&sensor_, index, float(decimal) == value.number ? decimal : value.number);
#else
    (void)value;
    return HUSHLINK_NO_COLUMN;
#endif
}

void Hushlink::step_() {
    for (int index = 0; index < HUSHLINK_READINGS; index++) {
        Column &column = columns_[index];
        if (!is_current_(index)) continue;
        const hushlink_status status = set_(index);
        if (status != column.status && status != HUSHLINK_OK && status != HUSHLINK_NOT_FINITE) {
            ESP_LOGW(TAG, "Reading %d counts as missing: %s", index,
                     status == HUSHLINK_UNKNOWN_LABEL ? "the config does not list its state"
                                                      : "it is out of range");
        }
        column.status = status;
    }
    for (int index = 0; index < HUSHLINK_READINGS; index++) {
        Column &column = columns_[index];
        if (!is_current_(index)) column.latest = Value(); // or millis() would come round to it
        column.fresh = column.changed && !(column.latest == column.to_send);
        column.changed = false;
        column.to_send = column.latest;
    }
    if (hushlink_step(&sensor_) == HUSHLINK_TOO_LONG) {
        ESP_LOGW(TAG, "The readings count as missing: they do not fit sensor.max_payload");
    }
}

bool Hushlink::publish_(const uint8_t *packet, size_t length) {
#ifdef USE_HOST
    return broker_.publish(topic_, packet, length);
#else
    const uint8_t qos = 1;
    return mqtt::global_mqtt_client->publish(topic_, reinterpret_cast<const char *>(packet), length,
                                             qos, false);
#endif
}

void Hushlink::send_packets_() {
    static uint8_t packet[HUSHLINK_MAX_PACKET]; // up to 1,200 bytes, too many for the loop's stack
    int length;
    while ((length = hushlink_packet(&sensor_, packet, sizeof packet)) > 0) {
        if (publish_(packet, length)) {
            status_clear_warning();
        } else {
            hushlink_refused(&sensor_);
            status_set_warning();
        }
    }
}

void Hushlink::setup() {
    hushlink_start(&sensor_, random_uint32());
    last_step_ = millis();
}

// Steps are the sensor's only clock, so one that was missed is still taken, with no reading.
void Hushlink::loop() {
    if (millis() - last_step_ < PERIOD) return;
    for (last_step_ += PERIOD; millis() - last_step_ >= PERIOD; last_step_ += PERIOD) {
        hushlink_skip(&sensor_);
    }
    step_();
    send_packets_();
}

void Hushlink::on_safe_shutdown() {
    hushlink_finish(&sensor_);
    send_packets_();
}

void Hushlink::dump_config() {
    ESP_LOGCONFIG(TAG, "hushlink: a step of %g s, on the topic %s", HUSHLINK_PERIOD,
                  topic_.c_str());
}

} // namespace hushlink
} // namespace esphome
