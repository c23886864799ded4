// The customers of a network, and the lists in which they stand.
#pragma once

#include "../core/portable.hpp"

namespace gpusim::networks {

// At a tie, timers ring in this order: a server is freed before anyone gives up or arrives.
enum NetworkActivity { kInService, kInLine, kSource, kBlocked, kGone };

// The next arrival of an open class is a customer too, whose `step` is its class.
struct NetworkCustomer {
  u64 key;  // It fixes the next service, patience and route. See couplings.hpp.
  NetworkCustomer *next, *previous;
  int activity, step, skill, target, timer, clock, level;
  double entered, since;  // When it came to this step, and when it last joined or left the line.
  double waited;          // At this step, up to `since`.
  double work, age;       // Its service time, or -1 until that is drawn, and the part that is done.
  double due;             // When its service or its patience ends.
  double born, queued;    // When its journey began, and its waits at earlier steps.
};
using Customer = NetworkCustomer;

struct NetworkList {
  Customer *head, *tail;

  // With no `after`, it goes first.
  GPUSIM_INLINE void insert(Customer& customer, Customer* after) {
    Customer*& link = after ? after->next : head;
    customer.previous = after, customer.next = link;
    (link ? link->previous : tail) = &customer;
    link = &customer;
  }

  GPUSIM_INLINE void append(Customer& customer) { insert(customer, tail); }

  GPUSIM_INLINE void remove(Customer& customer) {
    (customer.previous ? customer.previous->next : head) = customer.next;
    (customer.next ? customer.next->previous : tail) = customer.previous;
    customer.next = nullptr;
  }
};
using List = NetworkList;

}  // namespace gpusim::networks
