// Package api is the Go client of DFC, and the types of its REST API.
package api
