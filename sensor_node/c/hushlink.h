/* hushlink: the sensor for a one-way link, in C99, with no heap, no I/O and no global state.
 *
 * Call hushlink_start() once. Then, on every step, push a reading or call hushlink_skip(), and
 * send what hushlink_packet() gives until it gives 0. docs/firmware.md is the manual. */

#ifndef HUSHLINK_H_INCLUDED
#define HUSHLINK_H_INCLUDED

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "hushlink_config.h" /* written by `hushlink firmware` */

#ifdef __cplusplus
extern "C" {
#endif

/* The mask of a full reading. Bit i of a mask stands for component i. */
#define HUSHLINK_ALL (UINT32_MAX >> (32 - HUSHLINK_READINGS))

typedef enum {
    HUSHLINK_OK = 0,
    /* With these three the step is taken, and what was refused counts as missing. */
    HUSHLINK_NOT_FINITE = -1,   /* NaN or infinity */
    HUSHLINK_OUT_OF_RANGE = -2, /* not on Earth, or beyond HUSHLINK_LARGEST */
    HUSHLINK_TOO_LONG = -3,     /* the reading's event does not fit HUSHLINK_MAX_PACKET */
    /* With these, nothing has changed. */
    HUSHLINK_SMALL_BUFFER = -4, /* it must hold HUSHLINK_MAX_PACKET bytes */
    HUSHLINK_NOT_RUNNING = -5   /* never started, started under another config, or finished */
} hushlink_status;

/* The types from here to hushlink_sensor are public only so that the caller can own one. */

#if HUSHLINK_POSITION
typedef int32_t hushlink_cell;
typedef float hushlink_real;
#else
typedef int64_t hushlink_cell;
typedef double hushlink_real;
#endif

/* An event, and how far the model has moved it since. */
typedef struct {
    hushlink_real drift[HUSHLINK_STATES];
    hushlink_cell cells[HUSHLINK_STATES];
#if HUSHLINK_POSITION
    float error; /* the most that rounding has added to the drift, in metres */
#endif
} hushlink_prediction;

/* A place between two entries of the queue, with all that is needed to read on from there. */
typedef struct {
    hushlink_cell cells[HUSHLINK_STATES]; /* of the event before it */
    uint32_t since_event;                 /* steps from that event to the entry before it */
    uint16_t at;                          /* in bits */
    uint8_t mark;                         /* of the entry before it */
} hushlink_cursor;

/* The steps since the last entry, which the next entry will describe. */
typedef struct {
    uint32_t steps;                 /* how many there are */
    uint32_t full, length, present; /* the last ones: with a full reading, then a dropout */
    uint16_t dropouts, start, at;   /* the earlier dropouts, and where the queue has their bits */
} hushlink_gap;

/* Plain data with no pointers: copy it, or keep it in retained memory through deep sleep. */
typedef struct {
    hushlink_real estimate[HUSHLINK_STATES];
    hushlink_prediction anchor; /* from the last event */
#if HUSHLINK_LIVE
    hushlink_prediction shown; /* from the last event that was sent */
#endif
#if HUSHLINK_ANGLES
    double last_angle[HUSHLINK_READINGS], turns[HUSHLINK_READINGS];
#endif
    hushlink_cursor oldest;
    hushlink_gap pending;
    float covariance[HUSHLINK_STATES * (HUSHLINK_STATES + 1) / 2];
    uint32_t layout;
    uint32_t since_reading;
    uint32_t wanted_in, heartbeat_in, allowed_in; /* steps until a packet should, must and may go */
    uint16_t held;                                /* entries that have not been sent */
    uint16_t sent[HUSHLINK_REPEAT + 1];           /* new ones in each packet, the last first */
    int16_t room;                                 /* bits that a packet has beside those held */
    uint8_t counter;
    bool has_read : 1, must_send : 1, paused : 1, finished : 1;
    bool ready : 1, split : 1; /* a packet is due; the newest entry needs a second packet */
    uint8_t queue[HUSHLINK_QUEUE];
} hushlink_sensor;

/* `boot` lets the center tell this run from the last: give a count of starts, or a random number.
 * Do not call this on waking from a sleep that kept `sensor`. */
void hushlink_start(hushlink_sensor *sensor, uint32_t boot);

/* False for zeroed memory, for a sensor of another config, and after hushlink_finish(). */
bool hushlink_running(const hushlink_sensor *sensor);

#if HUSHLINK_POSITION
/* A step with a fix, in units of 1e-7 degrees. */
hushlink_status hushlink_push_position(hushlink_sensor *sensor, int32_t latitude,
                                       int32_t longitude);
#else
/* A step with HUSHLINK_READINGS values, of which only those in the mask `present` are read. */
hushlink_status hushlink_push(hushlink_sensor *sensor, const double *values, uint32_t present);
#endif

/* A step with no reading. Every step must be pushed or skipped, as steps are the only clock. */
hushlink_status hushlink_skip(hushlink_sensor *sensor);

/* Writes the next packet that is due. Returns its length, 0 if there is none, or a status below 0.
 * A packet that is not taken stays due. */
int hushlink_packet(hushlink_sensor *sensor, uint8_t *packet, size_t size);

/* For a link that carries the time of sending: by how many steps to date back the packet just
 * taken. It is 0, or 1 for the first of two packets on one step. */
int hushlink_age(const hushlink_sensor *sensor);

/* The radio did not send the packet just taken. What it held is due again on the next step. */
void hushlink_refused(hushlink_sensor *sensor);

/* Makes the last packets due, which confirm the steps since the last event. If one is refused,
 * call this again. */
hushlink_status hushlink_finish(hushlink_sensor *sensor);

#ifdef __cplusplus
}
#endif

#endif
