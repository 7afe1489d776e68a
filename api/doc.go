// Package api is the Go client of DFC, and the types of its REST API.
//
// A [Client] keeps the cluster map and sends each object request straight to the
// target that serves the object, or through a gateway if it cannot reach that target.
// It repeats a call that fails for the loss of a node, where that is safe, for
// as long as [Options.RetryFor].
//
// Test errors with [errors.Is] against the constants of this package, such as
// [ErrNotFound]. A nil pointer to options stands for the defaults.
package api
