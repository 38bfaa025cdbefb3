// The records of a reduction, in order. Each type has a list of its own, so none is padded.
#pragma once

#include <array>
#include <tuple>

#include "reduction/records.hpp"

namespace qproxip::reduction {

template <class... Types>
class StackOf {
   public:
    // For the record that is pushed next.
    void add_term(int entry, double coefficient) {
        terms_.push_back({entry, coefficient});
        ++open_terms_;
    }

    template <class Type>
    void push(const Type& record) {
        std::get<List<Type>>(lists_).push_back(record);
        headers_.push_back({number_of<Type>(), open_terms_});
        open_terms_ = 0;
    }

    Offset records() const { return headers_.size(); }
    Offset terms() const { return terms_.size(); }

    // Calls visit(record), from the oldest on.
    template <class Visit>
    void each(Visit visit) const {
        Counts seen{};
        for (const Header& header : headers_) with_record(header.type, seen[header.type]++, visit);
    }

    void undo(Solution& solution) const {
        Counts left{std::get<List<Types>>(lists_).size()...};
        const Term* end = terms_.data() + terms_.size();
        for (auto header = headers_.rbegin(); header != headers_.rend(); ++header) {
            const Terms terms{end - header->terms, end};
            const auto undo = [&](const auto& record) { record.undo(solution, terms); };
            with_record(header->type, --left[header->type], undo);
            end = terms.first;
        }
    }

   private:
    struct Header {
        int type;
        int terms;
    };
    using Counts = std::array<std::size_t, sizeof...(Types)>;

    template <class Type>
    static constexpr int number_of() {
        constexpr bool matches[] = {std::is_same_v<Type, Types>...};
        int number = 0;
        while (!matches[number]) ++number;
        return number;
    }

    template <class Visit>
    void with_record(int type, std::size_t position, Visit visit) const {
        const auto visit_if_in = [&](const auto& list, int number) {
            if (number == type) visit(list[position]);
        };
        (visit_if_in(std::get<List<Types>>(lists_), number_of<Types>()), ...);
    }

    std::tuple<List<Types>...> lists_;
    List<Header> headers_;
    List<Term> terms_;
    int open_terms_ = 0;
};

using RecordStack = StackOf<Fixed, MovedLimits, ForcingRow, Substitution, Slack, MergedColumns>;

}  // namespace qproxip::reduction
