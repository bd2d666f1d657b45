/* Submitting an errand's requests and collecting their answers. */
#include "libclient/engine/errand.h"

enum { STOP_CHECK = 50 };

status errand_add(struct errand *errand, const struct request *request)
{
    if (errand->count == ERRAND_STEPS_MAX)
        return fail(FAILED, "an errand has too many steps");
    errand->steps[errand->count++] = (struct errand_step){errand, *request, UNAVAILABLE};
    chunk_hold(request->chunk);
    return OK;
}

static void on_answer(struct request *request, status result)
{
    struct errand_step *step = request->owner;
    struct errand *errand = step->errand;

    step->result = result;
    error_keep(&errand->first_failure, result);
    step->request.receipt = request->receipt;
    if (result == OK && request->message.op == DISK_READ) {
        step->request.chunk = chunk_hold(request->chunk);
        step->request.body = request->body;
    }
    if (--errand->unanswered == 0)
        transfer_end(&errand->transfer, OK);
}

static void begin(struct transfer *transfer)
{
    struct errand *errand = CONTAINER_OF(transfer, struct errand, transfer);
    status result = OK;

    for (size_t i = 0; result == OK && i < errand->count; i++) {
        struct request wanted = errand->steps[i].request;
        bool answered = wanted.message.op != DISK_ABANDON;
        wanted.done = answered ? on_answer : NULL;
        wanted.owner = answered ? &errand->steps[i] : NULL;
        result = link_submit(transfer->worker, &wanted, NULL);
        errand->unanswered += answered && result == OK;
    }
    if (result != OK || errand->unanswered == 0)
        transfer_end(transfer, result);
}

static void clean_up(struct transfer *transfer)
{
    struct errand *errand = CONTAINER_OF(transfer, struct errand, transfer);
    for (size_t i = 0; errand->unanswered > 0 && i < errand->count; i++)
        requests_cancel_all(transfer->worker, &errand->steps[i]);
}

status errand_start(struct engine *engine, unsigned worker, struct errand *errand)
{
    errand->transfer.begin = begin;
    errand->transfer.clean_up = clean_up;
    return transfer_start_on(engine, worker, &errand->transfer);
}

status errand_wait(struct errand *errand, const atomic_bool *stopping)
{
    struct transfer *transfer = &errand->transfer;

    while (transfer->phase != PHASE_IDLE && !transfer_wait(transfer, STOP_CHECK)) {
        if (*stopping)
            return fail(INTERRUPTED, "interrupted");
    }
    return error_raise(&transfer->error);
}

void errand_reset(struct errand *errand)
{
    transfer_cancel(&errand->transfer);
    for (size_t i = 0; i < errand->count; i++)
        chunk_release(&errand->steps[i].request.chunk);
    errand->transfer.phase = PHASE_IDLE;
    errand->transfer.error.code = errand->first_failure.code = OK;
    errand->count = errand->unanswered = 0;
}
