// The C++ side of zvertex.define. Names of columns arrive as strings, never as code.

#include <ROOT/RDataFrame.hxx>
#include <ROOT/RVec.hxx>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstdint>
#include <memory>
#include <mutex>
#include <sstream>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <vector>

#pragma cling optimize(2)

namespace ZvertexColumns {

using ROOT::RDF::RNode;
using Doubles = std::vector<double>;
using Found = Doubles; // the numbers of native.py, followed by its lists

// The first events of a loop, kept so that Python can look for wrong units and the like.
class Sample {
public:
   // `schedule(callback, key)` is called once, on the first event.
   Sample(std::size_t nRows, std::uintptr_t schedule, std::uintptr_t callback, std::uintptr_t key)
      : rows(nRows), fSchedule(schedule), fCallback(callback), fKey(key)
   {
   }

   void Offer(const double *table, const std::int64_t *lengths, std::size_t width)
   {
      if (fClosed)
         return;
      std::lock_guard<std::mutex> lock(fMutex);
      if (fClosed)
         return;
      for (std::size_t row = 0; row < rows.size(); ++row)
         rows[row].insert(rows[row].end(), table + row * width, table + row * width + lengths[row]);
      counts.push_back(lengths[0]);
      fClosed = counts.size() >= 1000 || (counts.size() >= 30 && rows[0].size() >= 12000);
      if (counts.size() == 1)
         reinterpret_cast<int (*)(std::uintptr_t, std::uintptr_t)>(fSchedule)(fCallback, fKey);
   }

   void Close()
   {
      std::lock_guard<std::mutex> lock(fMutex);
      fClosed = true;
   }

   std::vector<Doubles> rows;
   Doubles counts;

private:
   std::uintptr_t fSchedule, fCallback, fKey;
   std::atomic<bool> fClosed{false};
   std::mutex fMutex;
};

// One call of define. The first two inputs are z and pT.
struct Plan {
   std::string prefix;
   std::uintptr_t function;
   std::size_t nNumbers, nLists;
   // For each input column:
   std::vector<std::string> names;
   std::vector<int> rows;
   Doubles scales;
   // For each row of the table, what it holds unless a column fills it:
   std::vector<int> lengths;
   Doubles constants;
   std::shared_ptr<Sample> sample;

   void Watch(std::uintptr_t schedule, std::uintptr_t callback, std::uintptr_t key)
   {
      sample = std::make_shared<Sample>(lengths.size(), schedule, callback, key);
   }
};

// These are no templates, which cling would compile later and without vectorising them.
void Scale(const float *__restrict values, std::size_t size, double scale, double *__restrict out)
{
   for (std::size_t i = 0; i < size; ++i)
      out[i] = scale * values[i];
}

void Scale(const double *__restrict values, std::size_t size, double scale, double *__restrict out)
{
   for (std::size_t i = 0; i < size; ++i)
      out[i] = scale * values[i];
}

// What a thread reuses from event to event.
struct Scratch {
   Doubles table;
   std::vector<std::int64_t> lengths;
};

// One event's columns as the table of doubles, in mm and GeV, that the function takes.
class Event {
public:
   Event(const Plan &plan, ULong64_t entry, std::size_t nTracks, Scratch &scratch)
      : fPlan(plan), fEntry(entry), fTracks(nTracks), fWidth(std::max<std::size_t>(nTracks, 1))
   {
      const std::size_t nRows = plan.lengths.size();
      if (scratch.lengths.empty())
         scratch.lengths.assign(plan.lengths.begin(), plan.lengths.end());
      if (scratch.table.size() < nRows * fWidth)
         scratch.table.resize(nRows * fWidth);
      fTable = scratch.table.data();
      fLengths = scratch.lengths.data();
      for (std::size_t row = 0; row < nRows; ++row)
         fTable[row * fWidth] = plan.constants[row];
   }

   template <typename Column>
   void Add(const Column &column)
   {
      double *out = Row(fAdded);
      const double scale = fPlan.scales[fAdded];
      if constexpr (std::is_arithmetic_v<Column>) {
         *out = scale * column;
      } else {
         if (column.size() != fTracks)
            RefuseLength(column.size());
         if constexpr (std::is_floating_point_v<typename Column::value_type>)
            Scale(column.data(), fTracks, scale, out);
         else
            for (const double value : column)
               *out++ = scale * value;
         fLengths[fPlan.rows[fAdded]] = fTracks;
      }
      ++fAdded;
   }

   Found Find()
   {
      using Function = std::int64_t (*)(double *, std::int64_t *, double *, double *, std::int64_t);
      const auto function = reinterpret_cast<Function>(fPlan.function);
      Found found(fPlan.nNumbers + fPlan.nLists * fTracks);
      const auto outcome = function(fTable, fLengths, found.data(), found.data() + fPlan.nNumbers, fPlan.nLists);
      if (outcome < 0)
         RefuseNegative(Row(1)[-1 - outcome] / fPlan.scales[1]);
      if (outcome == 0)
         Refuse("the finder ran out of memory.");
      fPlan.sample->Offer(fTable, fLengths, fWidth);
      return found;
   }

private:
   double *Row(std::size_t input) { return fTable + fPlan.rows[input] * fWidth; }

   [[noreturn]] void Refuse(const std::string &cause) const
   {
      throw std::runtime_error("zvertex.define(\"" + fPlan.prefix + "\"), at rdfentry_ " + std::to_string(fEntry) +
                               ": " + cause);
   }

   [[noreturn]] void RefuseLength(std::size_t length) const
   {
      Refuse(fPlan.names[0] + " and " + fPlan.names[fAdded] + " have different lengths: " + std::to_string(fTracks) +
             " and " + std::to_string(length) + ". Take both from the same tracks, with the same selection.");
   }

   [[noreturn]] void RefuseNegative(double pt) const
   {
      std::ostringstream cause;
      cause << fPlan.names[1] << " has a negative pT (" << pt
            << "). Cut such tracks away, or take the absolute value if the sign is the charge.";
      Refuse(cause.str());
   }

   const Plan &fPlan;
   ULong64_t fEntry;
   std::size_t fTracks, fWidth, fAdded = 0;
   double *fTable;
   std::int64_t *fLengths;
};

template <typename Z, typename... Others>
RNode DefineFound(RNode frame, const std::string &name, const Plan &plan)
{
   std::vector<std::string> inputs{"rdfentry_"};
   inputs.insert(inputs.end(), plan.names.begin(), plan.names.end());
   auto scratch = std::make_shared<std::vector<Scratch>>(frame.GetNSlots());
   auto find = [plan, scratch](unsigned int slot, ULong64_t entry, const Z &z, const Others &...others) {
      Event event(plan, entry, z.size(), (*scratch)[slot]);
      event.Add(z);
      (event.Add(others), ...);
      return event.Find();
   };
   return frame.DefineSlot(name, find, inputs);
}

// A count of nothing is NaN in the kernels, and 0 in the results.
template <typename T>
T As(double value)
{
   return std::is_integral_v<T> && std::isnan(value) ? 0 : static_cast<T>(value);
}

template <typename T>
RNode DefineNumber(RNode frame, const std::string &name, const std::string &source, std::size_t place)
{
   return frame.Define(name, [place](const Found &found) { return As<T>(found[place]); }, {source});
}

template <typename T>
RNode DefineList(RNode frame, const std::string &name, const std::string &source, std::size_t place,
                 std::size_t lengthPlace, std::size_t nNumbers)
{
   auto pick = [place, lengthPlace, nNumbers](const Found &found) {
      const double *values = found.data() + nNumbers + place * static_cast<std::size_t>(found[0]);
      ROOT::RVec<T> list(static_cast<std::size_t>(found[lengthPlace]));
      std::transform(values, values + list.size(), list.begin(), As<T>);
      return list;
   };
   return frame.Define(name, pick, {source});
}

} // namespace ZvertexColumns
