// ESPHome's `mqtt:` client does not exist on its host platform. This stands in for it there, so
// that the component can be tried on a PC. It publishes with QoS 1 over MQTT 3.1.1, and has no TLS.

#pragma once

#ifdef USE_HOST

#include <netdb.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>

#include <cstdint>
#include <string>

namespace esphome {
namespace hushlink {

class HostBroker {
  public:
    HostBroker() = default;
    HostBroker(const std::string &host, uint16_t port, const std::string &username,
               const std::string &password)
        : host_(host), port_(std::to_string(port)), username_(username), password_(password) {}

    // Returns whether the broker has acknowledged the payload.
    bool publish(const std::string &topic, const uint8_t *payload, size_t length) {
        const std::string id{0, 1}, puback{0x40, 2, 0, 1};
        const std::string body = field(topic) + id + std::string(payload, payload + length);
        if ((socket_ >= 0 || connect_()) && exchange_(PUBLISH_QOS_1, body, puback)) return true;
        if (socket_ >= 0) close(socket_);
        socket_ = -1;
        return false;
    }

  private:
    enum : uint8_t { CONNECT = 0x10, PUBLISH_QOS_1 = 0x32 };
    enum : uint8_t { CLEAN_SESSION = 0x02, HAS_LOGIN = 0xC0 };

    static std::string field(const std::string &text) {
        return std::string{char(text.size() >> 8), char(text.size())} + text;
    }

    bool connect_() {
        addrinfo wanted{}, *found;
        wanted.ai_socktype = SOCK_STREAM;
        if (getaddrinfo(host_.c_str(), port_.c_str(), &wanted, &found) != 0) return false;
        for (const addrinfo *one = found; one && socket_ < 0; one = one->ai_next) {
            const timeval timeout{2, 0};
            socket_ = socket(one->ai_family, one->ai_socktype, one->ai_protocol);
            setsockopt(socket_, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
            setsockopt(socket_, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
            if (connect(socket_, one->ai_addr, one->ai_addrlen) == 0) break;
            close(socket_);
            socket_ = -1;
        }
        freeaddrinfo(found);

        // The protocol's level, the flags and no keep-alive; then an empty client id.
        const char flags = char(CLEAN_SESSION | (username_.empty() ? 0 : HAS_LOGIN));
        std::string body = field("MQTT") + std::string{4, flags, 0, 0} + field("");
        if (!username_.empty()) body += field(username_) + field(password_);
        return socket_ >= 0 && exchange_(CONNECT, body, std::string{0x20, 2, 0, 0});
    }

    // Sends one control packet, and returns whether the reply is the expected one.
    bool exchange_(uint8_t type, const std::string &body, const std::string &expected) {
        std::string message(1, char(type)), reply(expected.size(), 0);
        size_t length = body.size();
        for (; length >= 128; length /= 128) message += char(128 + length % 128);
        message += char(length) + body;
        return send(socket_, message.data(), message.size(), MSG_NOSIGNAL) ==
                   ssize_t(message.size()) &&
               recv(socket_, &reply[0], reply.size(), MSG_WAITALL) == ssize_t(reply.size()) &&
               reply == expected;
    }

    std::string host_, port_, username_, password_;
    int socket_{-1};
};

} // namespace hushlink
} // namespace esphome

#endif
